//! The checksum of a UDF's captures.
//!
//! CRC-32 alone takes longer than encoding a string does. So the input is first divided by the
//! primitive polynomial x³¹ + x⁶ + 1 in words of eight bytes, at two XORs a word. That is a CRC-31
//! on each of a word's 64 bits. CRC-32 then reads what the division leaves, and the last few bytes.
//!
//! A changed byte always shows: it leaves a remainder of a degree below 31, which CRC-32's
//! irreducible polynomial cannot divide. Random damage passes about once in 2³² times.

const DEGREE: usize = 31;
const TAP: usize = 6;

type Block = [[u8; 8]; DEGREE];

pub(crate) fn of(bytes: &[u8]) -> u32 {
    let (blocks, _) = bytes.as_chunks().0.as_chunks();
    let mut crc = crc32fast::Hasher::new();
    if !blocks.is_empty() {
        crc.update(divide(blocks).as_flattened());
    }
    crc.update(&bytes[size_of_val(blocks)..]);
    crc.finalize()
}

/// Runs the polynomial's shift register, in two loops that the compiler can vectorize.
fn divide(blocks: &[Block]) -> Block {
    let mut register = [0; DEGREE];
    for block in blocks {
        for at in 0..DEGREE - TAP {
            register[at] ^= register[at + TAP] ^ u64::from_ne_bytes(block[at]);
        }
        for at in DEGREE - TAP..DEGREE {
            register[at] ^= register[at + TAP - DEGREE] ^ u64::from_ne_bytes(block[at]);
        }
    }
    register.map(u64::to_ne_bytes)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    const BLOCK: usize = size_of::<Block>();

    #[test]
    fn no_one_or_two_changed_bits_go_unseen() {
        for length in [BLOCK - 1, BLOCK, 5 * BLOCK + 13] {
            let mut bytes = vec![b'a'; length];
            // The checksum is linear, so two changes cancel only if each gives the same one.
            let mut seen = HashSet::from([of(&bytes)]);
            for bit in 0..length * 8 {
                bytes[bit / 8] ^= 1 << (bit % 8);
                assert!(seen.insert(of(&bytes)), "bit {bit} of {length} bytes");
                bytes[bit / 8] ^= 1 << (bit % 8);
            }
        }
    }

    #[test]
    fn a_range_that_is_wiped_or_moved_is_seen() {
        let mut rng = fastrand::Rng::with_seed(1);
        let bytes: Vec<u8> = (0..64 * BLOCK).map(|_| rng.lowercase() as u8).collect();
        for _ in 0..500 {
            let (start, half) = (rng.usize(..32 * BLOCK), rng.usize(1..16) * BLOCK);
            let (mut wiped, mut moved) = (bytes.clone(), bytes.clone());
            wiped[start..][..2 * half].fill(0);
            moved[start..][..2 * half].rotate_left(half);
            assert!(of(&wiped) != of(&bytes) && of(&moved) != of(&bytes), "{start}, {half}");
        }
    }

    /// Its period is then the prime 2³¹ - 1, so no two words of a shorter input can cancel.
    #[test]
    fn the_polynomial_is_primitive() {
        let times_x = |it: u32| (it << 1) ^ ((it >> (DEGREE - 1)) * (1 << DEGREE | 1 << TAP | 1));
        let square =
            |it: u32| (0..DEGREE).rev().fold(0, |sum, bit| times_x(sum) ^ ((it >> bit & 1) * it));
        assert_eq!((0..DEGREE).fold(0b10, |power, _| square(power)), 0b10);
    }
}
