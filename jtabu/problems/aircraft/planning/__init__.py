"""Flight plans: missions on the Earth or a flat map, with margins, times and several aircraft."""
