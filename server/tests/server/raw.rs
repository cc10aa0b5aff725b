//! A client that sends exactly the messages that it is told to, and puts the answers into words.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

/// The kind and the body of the next message.
pub fn receive(stream: &mut impl Read) -> std::io::Result<(u8, Vec<u8>)> {
    let mut head = [0; 5];
    stream.read_exact(&mut head)?;
    let mut body = vec![0; u32::from_be_bytes(head[1..].try_into().unwrap()) as usize - 4];
    stream.read_exact(&mut body).map(|()| (head[0], body))
}

pub fn message(kind: &str, body: &[u8]) -> Vec<u8> {
    [kind.as_bytes(), &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

pub struct Raw {
    pub stream: UnixStream,
    /// What a request to cancel must bring.
    pub key: Vec<u8>,
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_end_matches(['\0', '\n']).into()
}

impl Raw {
    fn open(folder: &Path, first: &[u8]) -> Self {
        let stream = UnixStream::connect(folder.join(".s.PGSQL.5432")).unwrap();
        stream.set_read_timeout(Some(crate::PATIENCE)).unwrap();
        let mut raw = Self { stream, key: Vec::new() };
        raw.send("", first);
        raw
    }

    pub fn connect(folder: &Path) -> Self {
        Self::connect_with(folder, &[("options", "-c lock_timeout=0")])
    }

    pub fn connect_with(folder: &Path, parameters: &[(&str, &str)]) -> Self {
        let pairs = parameters.iter().map(|(name, value)| format!("{name}\0{value}\0"));
        Self::open(
            folder,
            format!("\0\x03\0\0user\0raw\0{}\0", String::from_iter(pairs)).as_bytes(),
        )
    }

    /// Returns once the server has acted on it.
    pub fn cancel(folder: &Path, key: &[u8]) {
        assert_eq!(
            Self::open(folder, &[&80_877_102_u32.to_be_bytes(), key].concat()).answer(),
            "end"
        );
    }

    pub fn send(&mut self, kind: &str, body: &[u8]) -> &mut Self {
        self.stream.write_all(&message(kind, body)).unwrap();
        self
    }

    pub fn post(&mut self, sql: &str) -> &mut Self {
        self.send("Q", format!("{sql}\0").as_bytes())
    }

    pub fn query(&mut self, sql: &str) -> String {
        self.post(sql).answer()
    }

    /// Parses a statement with no parameters, and binds it to a portal.
    pub fn bind(&mut self, portal: &str, sql: &str) -> &mut Self {
        self.send("P", format!("\0{sql}\0\0\0").as_bytes());
        self.send("B", format!("{portal}\0\0\0\0\0\0\0\0").as_bytes())
    }

    pub fn execute(&mut self, portal: &str, rows: u32) -> &mut Self {
        self.send("E", &[portal.as_bytes(), b"\0", &rows.to_be_bytes()].concat())
    }

    pub fn sync(&mut self) -> String {
        self.send("S", b"").answer()
    }

    /// The next message as its kind and its gist, or `end`.
    pub fn next(&mut self) -> String {
        let (kind, body) = match receive(&mut self.stream) {
            Ok(message) => message,
            Err(cause) => {
                assert_ne!(cause.kind(), std::io::ErrorKind::WouldBlock);
                return "end".into();
            }
        };
        match char::from(kind) {
            'E' => {
                let wanted = body
                    .split(|byte| *byte == 0)
                    .filter(|own| matches!(own, [b'S' | b'C' | b'P', ..]));
                Vec::from_iter(wanted.map(|field| text(&field[1..]))).join(" ")
            }
            'N' => text(body[1..].split(|byte| *byte == 0).next().unwrap()),
            'S' => {
                format!("S {}", String::from_utf8_lossy(&body[..body.len() - 1]).replace('\0', "="))
            }
            'D' => format!("D {}", text(&body[6..])),
            kind @ ('C' | 'Z' | 'd') => format!("{kind} {}", text(&body)),
            'K' => {
                self.key = body;
                "K".into()
            }
            kind => kind.into(),
        }
    }

    /// The messages until the server waits for the client, without those that only acknowledge.
    pub fn answer(&mut self) -> String {
        let mut all = vec![self.next()];
        while !all[all.len() - 1].starts_with(['Z', 'G', 'e']) {
            all.push(self.next());
        }
        all.retain(|own| !["1", "2", "T"].contains(&own.as_str()));
        all.join(", ")
    }
}
