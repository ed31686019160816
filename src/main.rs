//! The `graspfolio` program.

use graspfolio::cli;

#[global_allocator]
static ALLOCATOR: cli::MeteredAllocator = cli::MeteredAllocator;

fn main() -> std::process::ExitCode {
    cli::main()
}
