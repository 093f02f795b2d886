//! Writes the one pickle that Spark needs: a call of a Python function, with bytes as arguments.
//!
//! Arguments are counted bytes and never source text, so no value can become code.

// The opcodes of protocol 4, under their names in Python's `pickletools`.
const PROTO: u8 = 0x80;
const TUPLE2: u8 = 0x86;
const BINBYTES8: u8 = 0x8e;
const GLOBAL: u8 = b'c';
const REDUCE: u8 = b'R';
const STOP: u8 = b'.';

/// A pickle whose value is `module.function(*arguments)`.
pub(super) fn call(module: &str, function: &str, arguments: [&[u8]; 2]) -> Vec<u8> {
    let mut pickle = vec![PROTO, 4, GLOBAL];
    pickle.extend(format!("{module}\n{function}\n").bytes());
    for bytes in arguments {
        pickle.push(BINBYTES8);
        pickle.extend((bytes.len() as u64).to_le_bytes());
        pickle.extend(bytes);
    }
    pickle.extend([TUPLE2, REDUCE, STOP]);
    pickle
}
