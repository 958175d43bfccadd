//! Dovecot's own framing of LZ4: a header with the size of a block, and then each block after its packed size.

use std::io::{self, BufRead, Cursor, Read};

pub(crate) const SIGNATURE: &[u8] = b"Dovecot-LZ4\x0d\x2a\x9b\xc5";
/// Dovecot writes blocks of 64 KiB, and reads them up to 1 MiB.
const MAX_BLOCK_BYTES: usize = 2 << 20;

pub(crate) struct DovecotLz4<R> {
    packed: R,
    block_bytes: usize,
    block: Cursor<Vec<u8>>,
}

fn read_size(packed: &mut impl Read) -> io::Result<usize> {
    let mut size = [0; 4];
    packed.read_exact(&mut size)?;
    let size = u32::from_be_bytes(size) as usize;
    if size <= MAX_BLOCK_BYTES { Ok(size) } else { Err(io::Error::other("a block is too large")) }
}

impl<R: BufRead> DovecotLz4<R> {
    pub(crate) fn new(mut packed: R) -> io::Result<Self> {
        packed.read_exact(&mut [0; SIGNATURE.len()])?;
        Ok(Self { block_bytes: read_size(&mut packed)?, packed, block: Cursor::default() })
    }
}

impl<R: BufRead> Read for DovecotLz4<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.block.fill_buf()?.is_empty() && !self.packed.fill_buf()?.is_empty() {
            let mut block = vec![0; read_size(&mut self.packed)?];
            self.packed.read_exact(&mut block)?;
            self.block = Cursor::new(lz4_flex::decompress(&block, self.block_bytes).map_err(io::Error::other)?);
        }
        self.block.read(buffer)
    }
}
