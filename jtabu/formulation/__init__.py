"""What is asked: variables, constraints and the kinds of problem."""
