"""From a problem and its options to the discrete problem, checked."""
