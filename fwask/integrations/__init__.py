"""fwask's search inside Optuna, Ray Tune and SciPy. Import the module you need."""
