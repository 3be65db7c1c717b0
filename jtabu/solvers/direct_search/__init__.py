"""The routing paper's methods: Hooke-Jeeves, THJ, ECTS and DIRECT."""
