//! SQLite's errors as an adapter's: the kind, the cause and the next step.

use melda_adapter::{Error, ErrorKind};
use rusqlite::ErrorCode;

use crate::connection::{has_no_room_for_index, is_busy};

pub(crate) fn explain(error: rusqlite::Error) -> Error {
    let text = error.to_string();
    let (kind, message) = match error.sqlite_error_code() {
        _ if is_busy(&error) => {
            (ErrorKind::Unavailable, "another program keeps the database busy; try again when it is done".into())
        }
        Some(ErrorCode::NotADatabase) => return not_a_database().with_source(error),
        Some(ErrorCode::DatabaseCorrupt) => {
            (ErrorKind::Damaged, "the database is corrupt; move it away and restore it from another copy".into())
        }
        code if code == Some(ErrorCode::DiskFull) || has_no_room_for_index(&error) => {
            (ErrorKind::Full, "the disk is full; free some space and try again".into())
        }
        Some(ErrorCode::ReadOnly | ErrorCode::PermissionDenied | ErrorCode::CannotOpen) => {
            (ErrorKind::Denied, format!("{text}; check the permissions of the file and of its folder"))
        }
        Some(ErrorCode::SystemIoFailure) => (ErrorKind::Other, format!("{text}; check the drive and its free space")),
        // SQLite has no code of their own for these.
        _ if text.contains("no such table") => {
            (ErrorKind::NoStore, "the database holds no Melda store; check the path".into())
        }
        _ if text.contains("no such column") || text.contains("no column named") => {
            (ErrorKind::Incompatible, "the table melda_packs is another program's or a newer Melda's".into())
        }
        _ => (ErrorKind::Other, text.lines().next().unwrap_or_default().into()),
    };
    Error::new(kind, message).with_source(error)
}

pub(crate) fn not_a_database() -> Error {
    Error::new(ErrorKind::Incompatible, "the file is not an SQLite database and was left as it is; check the path")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::connection::Link;
    use crate::table;

    #[test]
    fn a_database_without_room_is_full_and_keeps_its_old_state() {
        let (dir, key) = (tempfile::tempdir().unwrap(), "doc/a".parse().unwrap());
        let link = Link::open(&dir.path().join("store.db"), true).unwrap();
        link.transact(|sql| table::create(sql).and_then(|()| table::write(sql, &key, b"old"))).unwrap();
        link.sql.pragma_update(None, "max_page_count", 10).unwrap();
        let error = link.transact(|sql| table::write(sql, &key, &[1; 100_000])).unwrap_err();
        assert_eq!(explain(error).kind(), ErrorKind::Full);
        assert_eq!(table::read(&link.sql, &key).unwrap().unwrap(), "old");
    }
}
