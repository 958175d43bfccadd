//! Zstandard (RFC 8878): any number of frames, some of which are only to be skipped.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// `pzstd` starts so.
pub(crate) fn starts_with_skippable_frame(start: &[u8]) -> bool {
    matches!(start, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

/// How much the frame that starts so may keep before it gives any out, where its header says.
fn window_bytes(start: &[u8]) -> u64 {
    const SINGLE_SEGMENT: u8 = 0x20;
    match start {
        [0x28, 0xb5, 0x2f, 0xfd, flags, window, ..] if flags & SINGLE_SEGMENT == 0 => 1 << (10 + (window >> 3)),
        _ => 0,
    }
}

pub(crate) struct Frames<R> {
    packed: R,
    max_window_bytes: u64,
    /// None between frames.
    frame: Option<Box<FrameDecoder>>,
}

impl<R: BufRead> Frames<R> {
    pub(crate) fn new(packed: R, max_window_bytes: u64) -> Self {
        Self { packed, max_window_bytes, frame: None }
    }

    fn begin_frame(&mut self) -> io::Result<()> {
        let mut frame = Box::new(FrameDecoder::new());
        let stated = window_bytes(self.packed.fill_buf()?);
        match frame.init(&mut self.packed) {
            Ok(()) if (if stated > 0 { stated } else { frame.content_size() }) > self.max_window_bytes => {
                return Err(io::Error::other("its window is too large"));
            }
            Ok(()) => self.frame = Some(frame),
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame { length, .. })) => {
                io::copy(&mut self.packed.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(error) => return Err(io::Error::other(error)),
        }
        Ok(())
    }
}

impl<R: BufRead> Read for Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match &mut self.frame {
                None if self.packed.fill_buf()?.is_empty() => return Ok(0),
                None => self.begin_frame()?,
                Some(frame) if frame.can_collect() > 0 => return frame.read(buffer),
                Some(frame) if frame.is_finished() => self.frame = None,
                Some(frame) => {
                    let one_block = BlockDecodingStrategy::UptoBlocks(1);
                    frame.decode_blocks(&mut self.packed, one_block).map_err(io::Error::other)?;
                }
            }
        }
    }
}
