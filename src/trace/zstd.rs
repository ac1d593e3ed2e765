//! Any number of zstd frames, as `pzstd` and `cat` make, of which the last may be cut short.

use std::io::{self, ErrorKind, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::input::Input;

const CHECKSUM: usize = 4;
/// An empty block that ends its frame, and room for a checksum (RFC 8878, section 3.1.1.2).
const LAST_BLOCK: [u8; 3 + CHECKSUM] = [1, 0, 0, 0, 0, 0, 0];

pub(super) struct Zstd {
    source: Input,
    frame: FrameDecoder,
    cut_short: bool,
}

fn failure(error: FrameDecoderError) -> io::Error {
    io::Error::other(error.to_string())
}

impl Zstd {
    pub(super) fn new(source: Input) -> Self {
        Self { source, frame: FrameDecoder::new(), cut_short: false }
    }

    fn has_whole_block(&mut self) -> io::Result<bool> {
        self.source.fill(3)?;
        let &[low, middle, high, ..] = self.source.available() else { return Ok(false) };
        let is_run = low >> 1 & 3 == 1;
        let size = if is_run { 1 } else { u32::from_le_bytes([low, middle, high, 0]) >> 3 };
        self.source.fill(3 + size as usize)
    }

    fn decode_block(&mut self) -> io::Result<()> {
        self.cut_short = !self.has_whole_block()?;
        let one = BlockDecodingStrategy::UptoBlocks(1);
        // The decoder keeps its last megabytes until the frame ends, so a cut one is ended here.
        let outcome = if self.cut_short {
            self.frame.decode_blocks(&LAST_BLOCK[..], one)
        } else {
            let mut padding = &[0; CHECKSUM][..];
            let outcome = self.frame.decode_blocks((&mut self.source).chain(&mut padding), one);
            self.cut_short = padding.len() < CHECKSUM;
            outcome
        };
        outcome.map(drop).map_err(failure)
    }

    /// False at the end.
    fn start_frame(&mut self) -> io::Result<bool> {
        if self.cut_short {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let stored = self.frame.get_checksum_from_data();
        if stored.zip(self.frame.get_calculated_checksum()).is_some_and(|(a, b)| a != b) {
            return Err(io::Error::other("wrong checksum"));
        }
        if !self.source.fill(1)? {
            return Ok(false);
        }
        match self.frame.reset(&mut self.source) {
            Ok(()) => {}
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                self.cut_short = !self.source.skip(length as usize)?;
            }
            Err(_) if !self.source.fill(1)? => self.cut_short = true,
            Err(error) => return Err(failure(error)),
        }
        Ok(true)
    }
}

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.cut_short && !self.frame.is_finished() {
                self.decode_block()?;
            } else if !self.start_frame()? {
                return Ok(0);
            }
        }
        self.frame.read(buffer)
    }
}
