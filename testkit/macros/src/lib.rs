//! The attribute that marks a test as needing an environment variable.

use proc_macro::TokenStream;

/// Use in place of `#[test]`: `#[needs(FERRUE_TESTDATA)]`.
///
/// Without the variable the test is reported as ignored. The test harness cannot skip at run time, so this is settled
/// when the test is compiled; `option_env!` makes Cargo compile it again when the variable changes.
#[proc_macro_attribute]
pub fn needs(variable: TokenStream, test: TokenStream) -> TokenStream {
    let variable = variable.to_string();
    let is_set = std::env::var_os(&variable).is_some_and(|value| !value.is_empty());
    let ignore = if is_set { String::new() } else { format!("#[ignore = \"needs {variable}\"]") };
    let header = format!("const _: Option<&str> = option_env!(\"{variable}\"); #[test] {ignore}");
    let mut output: TokenStream = header.parse().expect("the argument is the name of an environment variable");
    output.extend(test);
    output
}
