//! A JSON CRDT with moves: edit offline and merge over any storage.
