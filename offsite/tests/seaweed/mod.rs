//! A SeaweedFS server on loopback, with the bucket `koda`. The program is `$KODA_WEED`, or else
//! `weed`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use tempfile::TempDir;

pub const SECRET: &str = "the-secret-of-the-tests";
const KEYS: [(&str, &str); 2] =
    [("AWS_ACCESS_KEY_ID", "the-key-of-the-tests"), ("AWS_SECRET_ACCESS_KEY", SECRET)];
const SERVICES: [&str; 4] = ["master", "volume", "filer", "s3"];
const OPTIONS: &str = "server -s3 -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false \
    -master.peers=none \
    -s3.port.iceberg=0 -s3.iam=false -master.volumeSizeLimitMB=256 -volume.max=32 -volume.minFreeSpace=0";

pub struct Server {
    process: Child,
    /// For each service, its HTTP and gRPC ports.
    ports: [[u16; 2]; 4],
    dir: TempDir,
}

impl Server {
    pub fn start() -> Self {
        let listeners =
            SERVICES.map(|_| [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()));
        let ports =
            listeners.map(|pair| pair.map(|listener| listener.local_addr().unwrap().port()));
        let dir = tempfile::tempdir().unwrap();
        let log = File::create(dir.path().join("log")).unwrap();
        let mut weed = Command::new(std::env::var_os("KODA_WEED").unwrap_or("weed".into()));
        weed.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path))).envs(KEYS);
        weed.args(OPTIONS.split_whitespace()).arg("-dir").arg(dir.path()).current_dir(&dir);
        for (service, [http, grpc]) in SERVICES.iter().zip(ports) {
            weed.args([format!("-{service}.port={http}"), format!("-{service}.port.grpc={grpc}")]);
        }
        weed.args(["-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"]);
        let spawned = weed.stdout(log.try_clone().unwrap()).stderr(log).spawn();
        let process =
            spawned.expect("these tests need SeaweedFS: set KODA_WEED, or put weed on the PATH");
        let mut server = Self { process, ports, dir };
        server.await_answer(ports[3][0], "GET /", "403");
        server.await_answer(ports[2][0], "POST /buckets/koda/", "201");
        server
    }

    /// The environment that leads a client here.
    pub fn variables(&self) -> Vec<(&'static str, String)> {
        let endpoint = ("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", self.ports[3][0]));
        KEYS.map(|(name, value)| (name, value.to_owned())).into_iter().chain([endpoint]).collect()
    }

    fn await_answer(&mut self, port: u16, request: &str, status: &str) {
        let ask = || -> std::io::Result<String> {
            let mut stream = TcpStream::connect(("127.0.0.1", port))?;
            let mut answer = String::new();
            stream.set_read_timeout(Some(Duration::from_secs(30)))?;
            write!(stream, "{request} HTTP/1.0\r\nHost: 127.0.0.1\r\nContent-Length: 0\r\n\r\n")?;
            // It is sometimes slow to hang up, so read no more than the status line.
            BufReader::new(stream).read_line(&mut answer).map(|_| answer)
        };
        let began = Instant::now();
        while !ask().is_ok_and(|answer| answer.split(' ').nth(1) == Some(status)) {
            if self.process.try_wait().unwrap().is_some() || began.elapsed().as_secs() > 120 {
                let log = fs::read_to_string(self.dir.path().join("log")).unwrap();
                panic!("SeaweedFS answers {request} with {:?}:\n{log}", ask());
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        // It has no option to put these in its own folder.
        for (service, [_, grpc]) in SERVICES.iter().zip(self.ports) {
            let _ = fs::remove_file(format!("/tmp/seaweedfs-{service}-grpc-{grpc}.sock"));
        }
    }
}
