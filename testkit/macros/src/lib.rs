//! The attribute that marks a test as needing an environment variable.

use proc_macro::TokenStream;

/// Use in place of `#[test]`: `#[needs(FERRUE_TESTDATA)]`, or several variables with commas between them.
///
/// Without the variable the test is reported as ignored. The test harness cannot skip at run time, so this is settled
/// when the test is compiled; `option_env!` makes Cargo compile it again when the variable changes.
#[proc_macro_attribute]
pub fn needs(variables: TokenStream, test: TokenStream) -> TokenStream {
    let variables = variables.to_string();
    let names = variables.split(',').map(str::trim);
    let mut header: String = names
        .clone()
        .map(|name| format!("const _: Option<&str> = option_env!({name:?});"))
        .collect();
    header += "#[test]";
    if let Some(missing) = names
        .into_iter()
        .find(|name| std::env::var_os(name).is_none_or(|value| value.is_empty()))
    {
        header += &format!("#[ignore = \"needs {missing}\"]");
    }
    let mut output: TokenStream = header
        .parse()
        .expect("the arguments are names of environment variables");
    output.extend(test);
    output
}
