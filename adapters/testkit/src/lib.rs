//! The conformance suite for Melda adapters, and a store that misbehaves on purpose.
