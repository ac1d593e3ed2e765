#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| fluidmon::fuzzing::quantity(input));
