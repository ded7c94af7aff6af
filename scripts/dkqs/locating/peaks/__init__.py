"""The threshold on a graph, which is the peak of the susceptibility chi = Var N / <N> in the QS state.

The method is that of Ferreira, Castellano and Pastor-Satorras, Phys. Rev. E 86, 041125 (2012).
"""
