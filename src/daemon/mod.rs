//! Wiring: sources, solving and HTTP, for any number of links.
