//! Generates the record types from `proto/`, without needing `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const ROOT: &str = "../../proto";
    println!("cargo::rerun-if-changed={ROOT}");
    let files =
        ["config", "delivery", "event", "history"].map(|n| format!("millrace/v1/{n}.proto"));
    let descriptors = protox::compile(files, [ROOT])?;
    prost_build::Config::new().bytes(["."]).compile_fds(descriptors)?;
    Ok(())
}
