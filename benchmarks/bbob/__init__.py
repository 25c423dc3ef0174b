"""The score on BBOB against evaluations, for fwask and its peers."""
