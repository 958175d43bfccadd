use std::process::Command;

use crate::harness::{succeed, text};

/// With Rust 1.95 and `-O`, it prints "refused", since `allowed` is never worked out.
const PROGRAM: &str = r#"
#[derive(PartialEq)]
pub enum Access { Open, Closed, Other }
pub struct Budget { access: Access, is_refused: bool }

impl Budget {
    fn permit(&mut self, allowed: bool) -> bool {
        self.is_refused |= !allowed;
        allowed
    }

    fn may_decode(&mut self) -> bool {
        self.permit(self.access == Access::Open)
    }

    #[inline(never)]
    pub fn may_open(&mut self, depth: usize) -> bool {
        self.may_decode() && self.permit(depth < 12)
    }
}

fn main() {
    let mut budget = std::hint::black_box(Budget { access: Access::Open, is_refused: false });
    budget.may_open(0);
    print!("{}", if budget.is_refused { "refused" } else { "allowed" });
}
"#;

/// All other tests run a development build, and so cannot see what the optimizer gets wrong.
#[test]
fn the_optimizer_keeps_a_comparison_that_is_used_twice() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("sample.rs"), PROGRAM).unwrap();
    let mut compiler = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tools/rustc"));
    succeed(compiler.args(["rustc", "-C", "opt-level=3", "sample.rs"]).current_dir(folder.path()));
    assert_eq!(text(&succeed(&mut Command::new(folder.path().join("sample"))).stdout), "allowed");
}
