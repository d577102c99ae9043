"""From a study and its land to a plan and a map. The way in is `solve.solve_study`; out comes an `Answer`."""
