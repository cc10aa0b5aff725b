//! Compiles the shims of the C and C++ peers that were asked for. The default build has none.

fn main() {
    println!("cargo::rerun-if-changed=shims");
    println!("cargo::rustc-check-cfg=cfg(shims)");
    #[cfg(any(feature = "bdb", feature = "rocksdb", feature = "lmdb", feature = "wiredtiger"))]
    compile_shims();
}

#[cfg(any(feature = "bdb", feature = "rocksdb", feature = "lmdb", feature = "wiredtiger"))]
fn compile_shims() {
    let shims = [
        (cfg!(feature = "bdb"), "bdb.c", "db", "libdb5.3-dev"),
        (cfg!(feature = "rocksdb"), "rocksdb.cc", "rocksdb", "librocksdb-dev"),
        (cfg!(feature = "lmdb"), "lmdb.c", "lmdb", "liblmdb-dev"),
        (cfg!(feature = "wiredtiger"), "wiredtiger.c", "wiredtiger", "libwiredtiger-dev"),
    ];
    for (_, file, library, package) in shims.into_iter().filter(|(wanted, ..)| *wanted) {
        let mut build = cc::Build::new();
        if file.ends_with(".cc") {
            // The library is a release build, and its headers must agree with it.
            build.cpp(true).std("c++20").define("NDEBUG", None);
        }
        match build.file(format!("shims/{file}")).try_compile(&format!("shim_{library}")) {
            Ok(()) => println!("cargo::rustc-link-lib={library}"),
            Err(_) => println!("cargo::error=cannot compile {file}: on Debian it needs {package}"),
        }
    }
    cc::Build::new().file("shims/shim.c").compile("shim");
    println!("cargo::rustc-cfg=shims");
}
