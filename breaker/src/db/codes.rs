//! The databases' error codes.
//!
//! Each list names the troubles, and all else is an answer. Callers can cause hundreds of different errors, and a
//! mistake that was missing from a list would let one of them open the circuit for all.

use super::Meaning::{self, Answer, Broken, Conflict, Hopeless, NotConnected};

pub(super) fn of_sqlstate(code: &str) -> Meaning {
    match (code.get(..2).unwrap_or_default(), code) {
        // Rolled back, a serialization failure, a deadlock; an object in use, a lock that is held.
        (_, "40000" | "40001" | "40P01" | "55006" | "55P03") => Conflict,
        // Not established, rejected, too many connections, starting up, no such database; not authorized.
        (_, "08001" | "08004" | "53300" | "57P03" | "3D000") | ("28", _) => NotConnected,
        // Read-only, two timeouts of a transaction, its fate is unknown, no memory, corrupt data or index.
        (_, "25006" | "25P03" | "25P04" | "40003" | "HY001" | "XX001" | "XX002") => Broken,
        // The connection, resources, a timeout or shutdown, the system, MySQL's interruptions, the config file.
        ("08" | "53" | "57" | "58" | "70" | "F0", _) => Broken,
        // An internal error, which extensions also raise for bad input.
        ("XX", _) => Hopeless,
        _ => Answer,
    }
}

/// The numbers of MySQL and MariaDB whose SQLSTATE says too little, or the wrong thing.
pub(super) fn of_mysql(number: u16) -> Option<Meaning> {
    Some(match number {
        // The row has changed, a lock wait timed out, the table has changed, a deadlock in XA, prepare again, NOWAIT.
        1020 | 1205 | 1412 | 1614 | 1615 | 3572 => Conflict,
        // Too many connections, no host name, a bad handshake, no such database, a blocked host, one that is not allowed,
        // no thread, two limits of a user.
        1040 | 1042 | 1043 | 1049 | 1129 | 1130 | 1135 | 1203 | 1226 => NotConnected,
        // No grant for the database, a password that has expired twice, a locked account twice.
        1044 | 1820 | 1862 | 3118 | 4151 => NotConnected,
        // A write failed, a full disk, a file cannot be read or written, the storage engine, no memory, a full table.
        3 | 1021 | 1024 | 1026 | 1030 | 1041 | 1114 => Broken,
        // A read-only table, a failed commit or rollback, a read-only server twice, a statement timeout, an idle timeout.
        1036 | 1180 | 1181 | 1290 | 1836 | 3024 | 4031 => Broken,
        // A proxy passes on a client's codes for a server that it cannot reach or has lost.
        2002 | 2003 | 2006 | 2013 => Broken,
        // A sort or a packet that is too large.
        1038 | 1153 => Answer,
        _ => return None,
    })
}

/// An extended result code has the primary one in its low byte.
pub(super) fn of_sqlite(code: u16) -> Meaning {
    match code & 0xff {
        // BUSY and LOCKED.
        5 | 6 => Conflict,
        // CANTOPEN.
        14 => NotConnected,
        // INTERNAL, PERM, NOMEM, READONLY, INTERRUPT, IOERR, CORRUPT, FULL, PROTOCOL and NOTADB.
        2 | 3 | 7..=11 | 13 | 15 | 26 => Broken,
        _ => Answer,
    }
}
