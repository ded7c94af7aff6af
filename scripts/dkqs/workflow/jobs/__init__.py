"""The jobs that a cluster gets: solves, searches, and shares of long ones."""
