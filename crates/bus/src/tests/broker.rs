//! Real Kafka brokers that end with the test process.

use std::fs::File;
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{LazyLock, mpsc};
use std::thread;

use super::support::eventually;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/kafka.sh");

/// For the tests that leave the broker running.
pub static COMMON: LazyLock<Broker> = LazyLock::new(Broker::start);

pub struct Broker {
    dir: PathBuf,
    ports: [u16; 2],
    process: Child,
}

impl Broker {
    pub fn start() -> Self {
        let dir = tempfile::Builder::new().prefix("millrace-bus-").tempdir().unwrap().keep();
        // A static is never dropped, so this removes the folder once its input closes at exit.
        let janitor = Command::new("sh")
            .args(["-c", r#"read -r _; sleep 1; rm -rf "$0""#])
            .arg(&dir)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        std::mem::forget(janitor.unwrap());

        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let ports = listeners.map(|listener| listener.local_addr().unwrap().port());
        Self { process: launch(&dir, ports), dir, ports }
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.ports[0])
    }

    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    pub fn restart(&mut self) {
        self.process = launch(&self.dir, self.ports);
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}

fn launch(dir: &std::path::Path, ports: [u16; 2]) -> Child {
    let log_path = dir.join("output.log");
    let log = File::create(&log_path).unwrap();
    let mut command = Command::new("setpriv");
    command
        .args(["--pdeathsig", "KILL", SCRIPT, "run"])
        .arg(dir.join("node"))
        .args(ports.map(|port| port.to_string()))
        .stdin(Stdio::null())
        .stdout(log.try_clone().unwrap())
        .stderr(log);
    let (started, child) = mpsc::channel();
    // The signal comes when the thread that spawned the child ends, so this one never does.
    thread::spawn(move || {
        started.send(command.spawn().unwrap()).unwrap();
        loop {
            thread::park();
        }
    });
    let mut child = child.recv().unwrap();
    eventually("the broker listens", || {
        let exited = child.try_wait().unwrap().is_some();
        assert!(!exited, "the broker ended: {}", std::fs::read_to_string(&log_path).unwrap());
        TcpStream::connect(("127.0.0.1", ports[0])).is_ok()
    });
    child
}
