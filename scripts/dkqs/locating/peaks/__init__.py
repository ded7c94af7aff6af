"""The threshold on a graph, which is the peak of chi = Var N / <N> in the QS state."""
