"""Mixed-integer linear programs: HiGHS's branch and bound, and the outer approximation that it is given."""
