"""The conformance cases: a module for each kind of problem. A case's docstring says what to do if it fails."""
