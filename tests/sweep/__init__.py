"""Random rules over their whole range, judged against answers that use none of the package's code."""
