//! Tells which compressor wrote a file, and undoes it. The caller limits how much is read.

mod dovecot_lz4;

use std::io::{self, BufRead, Read};

use self::dovecot_lz4::DovecotLz4;

/// The most that a file may ask for as its dictionary. `xz -9` asks for 64 MiB.
pub const MAX_DICTIONARY_KIB: u32 = 260 << 10;
/// The most that a stranger's data may unpack ahead of what is asked for. Only `zstd --long` and `--ultra` want more.
pub const MAX_WINDOW_BYTES: u64 = 32 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Lzma,
    Lzip,
    Zstd,
    Lz4,
    DovecotLz4,
}

impl Compression {
    /// By a file's first bytes.
    pub fn of(start: &[u8]) -> Option<Self> {
        Some(match start {
            [0x1f, 0x8b, 8, ..] => Self::Gzip,
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, 0x26, ..] => Self::Bzip2,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            [0x5d, 0, 0, _, _, _, _, _, _, 0 | 0xff, 0 | 0xff, 0 | 0xff, 0 | 0xff, 0, ..] => Self::Lzma,
            [b'L', b'Z', b'I', b'P', 1, ..] => Self::Lzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Self::Zstd,
            [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => Self::Lz4,
            // `pzstd` starts with a frame that is only to be skipped.
            [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            _ if start.starts_with(dovecot_lz4::SIGNATURE) => Self::DovecotLz4,
            _ => return None,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Lzma => "lzma",
            Self::Lzip => "lzip",
            Self::Zstd => "zstd",
            Self::Lz4 | Self::DovecotLz4 => "lz4",
        }
    }

    /// Streams that follow one another, as they do in a file that was appended to, are read as one.
    pub fn reader<'a>(self, packed: impl BufRead + Send + 'a) -> io::Result<Box<dyn Read + Send + 'a>> {
        self.reader_within(packed, u64::from(MAX_DICTIONARY_KIB) << 10)
    }

    /// zstd sets a whole window aside at once, so a caller's limit on bytes does not bound that.
    pub fn reader_within<'a>(
        self,
        packed: impl BufRead + Send + 'a,
        max_window_bytes: u64,
    ) -> io::Result<Box<dyn Read + Send + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(packed)),
            Self::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(packed, true, MAX_DICTIONARY_KIB)),
            Self::Lzma => Box::new(lzma_rust2::LzmaReader::new_mem_limit(packed, MAX_DICTIONARY_KIB, None)?),
            Self::Lzip => Box::new(lzma_rust2::LzipReader::new(packed)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(packed)?;
                decoder.window_log_max(max_window_bytes.ilog2())?;
                Box::new(decoder)
            }
            Self::Lz4 => Box::new(Lz4Frames(lz4_flex::frame::FrameDecoder::new(packed))),
            Self::DovecotLz4 => Box::new(DovecotLz4::new(packed)?),
        })
    }
}

/// The decoder by itself reports an end after each frame.
struct Lz4Frames<R: Read>(lz4_flex::frame::FrameDecoder<R>);

impl<R: BufRead> Read for Lz4Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.0.read(buffer)?;
            if length > 0 || buffer.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(length);
            }
        }
    }
}
