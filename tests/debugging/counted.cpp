// A shared library with counters of its own.

int counted_in_a_library(int value) { return value + 1; }
