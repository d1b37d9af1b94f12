//! A layer that keeps several Melda stores as one.
