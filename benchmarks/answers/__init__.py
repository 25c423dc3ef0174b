"""How often each kind of statement about a result is true, on problems whose truth is known."""
