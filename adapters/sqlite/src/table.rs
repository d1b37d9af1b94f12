//! The table and its SQL. A value is stored in numbered parts, as SQLite limits a row to 10⁹ bytes.

use melda_adapter::{Bytes, Entry, Error, ErrorKind, Key, MAX_STORED_BYTES, Prefix};
use rusqlite::{Connection, Result};

/// Also bounds the copy that SQLite makes of a row.
const PART_BYTES: usize = 4 << 20;

pub(crate) fn create(sql: &Connection) -> Result<()> {
    // With a rowid, so that finding a key searches a small index and loads no value.
    sql.execute_batch(
        "CREATE TABLE IF NOT EXISTS melda_packs \
         (key TEXT NOT NULL, part INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (key, part))",
    )
}

pub(crate) fn exists(sql: &Connection) -> Result<bool> {
    sql.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'melda_packs'")?.exists(())
}

pub(crate) fn list(sql: &Connection, prefix: &Prefix) -> Result<Vec<Entry>> {
    // `0` follows `/`, and `~` follows every character of a key.
    let range = match prefix.folder() {
        Some(folder) => (format!("{folder}/"), format!("{folder}0")),
        None => (String::new(), "~".to_owned()),
    };
    let mut query = sql.prepare_cached(
        "SELECT key, sum(octet_length(bytes)) FROM melda_packs WHERE key >= ?1 AND key < ?2 GROUP BY key",
    )?;
    let rows = query.query_map(range, |row| {
        let size = row.get::<_, i64>(1)?.unsigned_abs();
        Ok(row.get_ref(0)?.as_str().ok().and_then(|key| Key::new(key).ok()).map(|key| Entry::new(key, size)))
    })?;
    rows.filter_map(Result::transpose).collect()
}

/// The inner error concerns this key alone. One statement reads all the parts, so they are of one write.
pub(crate) fn read(sql: &Connection, key: &Key) -> Result<Result<Bytes, Error>> {
    let mut query = sql.prepare_cached("SELECT bytes FROM melda_packs WHERE key = ?1 ORDER BY part")?;
    let mut rows = query.query([key.as_str()])?;
    let mut value: Option<Vec<u8>> = None;
    while let Some(row) = rows.next()? {
        let value = value.get_or_insert_default();
        match row.get_ref(0)?.as_bytes() {
            Ok(part) if value.len() + part.len() <= MAX_STORED_BYTES => value.extend_from_slice(part),
            Ok(_) => {
                return Ok(Err(Error::new(ErrorKind::Damaged, "the value is larger than any pack can be (1 GiB)")));
            }
            Err(_) => return Ok(Err(Error::new(ErrorKind::Damaged, "the value is a number and not bytes"))),
        }
    }
    Ok(value.map(Bytes::from).ok_or_else(|| Error::not_found(key)))
}

pub(crate) fn write(sql: &Connection, key: &Key, bytes: &[u8]) -> Result<()> {
    delete(sql, key)?;
    let mut insert = sql.prepare_cached("INSERT INTO melda_packs (key, part, bytes) VALUES (?1, ?2, ?3)")?;
    let parts = bytes.chunks(PART_BYTES).chain(bytes.is_empty().then_some(bytes));
    (0_i64..).zip(parts).try_for_each(|(number, part)| insert.execute((key.as_str(), number, part)).map(drop))
}

pub(crate) fn delete(sql: &Connection, key: &Key) -> Result<()> {
    sql.prepare_cached("DELETE FROM melda_packs WHERE key = ?1")?.execute([key.as_str()]).map(drop)
}

pub(crate) fn retire(sql: &Connection, old: &[Key], replacement: &Key) -> Result<()> {
    // If it is gone, another compactor has replaced it in turn, or it was lost. Keeping `old` suits both.
    if sql.prepare_cached("SELECT 1 FROM melda_packs WHERE key = ?1")?.exists([replacement.as_str()])? {
        old.iter().filter(|key| *key != replacement).try_for_each(|key| delete(sql, key))?;
    }
    Ok(())
}
