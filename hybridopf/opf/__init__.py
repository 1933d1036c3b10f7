"""Grid to Solution: relaxations, solvers, repair, recovery, audit and diagnosis."""
