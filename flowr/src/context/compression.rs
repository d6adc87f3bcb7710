//! Reads and writes gzip and zstd.

use std::io::{self, Cursor, Read, Write};

use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;

const GZIP: &[u8] = b"\x1F\x8B";
const ZSTD: &[u8] = b"\x28\xB5\x2F\xFD";
/// The start of the skippable frame that `pzstd` writes first.
const ZSTD_SKIPPABLE: &[u8] = b"\x50\x2A\x4D\x18";

/// How much the first read asks for, so that plain input comes in chunks of the usual size.
const FIRST_READ_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Plain,
    Gzip,
    Zstd,
}

impl Format {
    /// The format to write under this file name.
    pub(super) fn of_name(name: &str) -> Format {
        match name.rsplit_once('.') {
            Some((_, end)) if end.eq_ignore_ascii_case("gz") => Format::Gzip,
            Some((_, end)) if end.eq_ignore_ascii_case("zst") => Format::Zstd,
            _ => Format::Plain,
        }
    }

    /// The format of data that starts with these bytes.
    pub(super) fn of_data(start: &[u8]) -> Format {
        if start.starts_with(GZIP) {
            Format::Gzip
        } else if start.starts_with(ZSTD) || start.starts_with(ZSTD_SKIPPABLE) {
            Format::Zstd
        } else {
            Format::Plain
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Format::Plain => "plain text",
            Format::Gzip => "gzip data",
            Format::Zstd => "zstd data",
        }
    }
}

/// Returns a reader of the stream's contents, which decompresses them if need be. It waits only
/// for as many bytes as tell the format.
pub(super) fn decompress<'a>(
    mut stream: impl Read + Send + 'a,
) -> io::Result<Box<dyn Read + Send + 'a>> {
    let (mut start, mut length) = (vec![0; FIRST_READ_BYTES], 0);
    let is_undecided = |start: &[u8]| {
        [GZIP, ZSTD, ZSTD_SKIPPABLE]
            .iter()
            .any(|it| it.len() > start.len() && it.starts_with(start))
    };
    while is_undecided(&start[..length]) {
        match stream.read(&mut start[length..]) {
            // A terminal gives its end only once, so it must not be read again.
            Ok(0) => return Ok(Box::new(Cursor::new(start[..length].to_vec()))),
            Ok(count) => length += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    start.truncate(length);
    let format = Format::of_data(&start);
    let whole = Cursor::new(start).chain(stream);
    Ok(match format {
        Format::Plain => Box::new(whole),
        Format::Gzip => Box::new(Explained(MultiGzDecoder::new(whole), format)),
        Format::Zstd => Box::new(Explained(zstd::Decoder::new(whole)?, format)),
    })
}

/// A decompressor whose errors say what is wrong with the file.
struct Explained<R>(R, Format);

impl<R: Read> Read for Explained<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let data = self.1.name();
        self.0.read(buffer).map_err(|error| match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            io::ErrorKind::UnexpectedEof => io::Error::other(format!("its {data} is cut off")),
            _ => io::Error::other(format!("its {data} cannot be decompressed: {error}")),
        })
    }
}

/// A writer that compresses in one of the formats.
pub(super) enum Compressor<W: Write> {
    Plain(W),
    Gzip(Box<GzEncoder<W>>),
    Zstd(Box<zstd::Encoder<'static, W>>),
}

impl<W: Write> Compressor<W> {
    pub(super) fn new(writer: W, format: Format) -> io::Result<Self> {
        Ok(match format {
            Format::Plain => Compressor::Plain(writer),
            Format::Gzip => Compressor::Gzip(GzEncoder::new(writer, Default::default()).into()),
            Format::Zstd => {
                let mut encoder = zstd::Encoder::new(writer, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Compressor::Zstd(encoder.into())
            }
        })
    }

    pub(super) fn writer(&mut self) -> &mut dyn Write {
        match self {
            Compressor::Plain(writer) => writer,
            Compressor::Gzip(encoder) => encoder,
            Compressor::Zstd(encoder) => encoder,
        }
    }

    /// Writes the end of the compressed data.
    pub(super) fn finish(self) -> io::Result<W> {
        match self {
            Compressor::Plain(writer) => Ok(writer),
            Compressor::Gzip(encoder) => encoder.finish(),
            Compressor::Zstd(encoder) => encoder.finish(),
        }
    }
}
