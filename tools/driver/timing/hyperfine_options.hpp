#pragma once

#include <array>
#include <string_view>

namespace bulkhead::tools {

struct hyperfine_option {
  /// Its spellings, with commas between them.
  std::string_view names;
  std::string_view answer;
};

/// The options of hyperfine that `measure` lacks. Its -m is our --memory.
inline constexpr auto hyperfine_options = std::to_array<hyperfine_option>({
    {"--min-runs", "use --runs N; the number of runs is fixed"},
    {"-M,--max-runs", "use --runs N, and --deadline TIME to bound the whole"},
    {"--min-benchmarking-time", "use --runs N; the number of runs is fixed"},
    {"-P,--parameter-scan", "use -L NAME \"$(seq -s, MIN MAX)\", or {n} with --params"},
    {"-D,--parameter-step-size", "use -L NAME \"$(seq -s, MIN STEP MAX)\""},
    {"-S,--shell", "write the shell into the command, as in \"bash -c 'COMMAND'\""},
    {"-N", "leave it out; a command of plain words already runs without a shell"},
    {"-C,--conclude",
     "there is none; use --prepare for the next run, and --cleanup after the last"},
    {"-n,--command-name", "there is none; a command is named by its text"},
    {"--reference", "there is none; commands are compared with the fastest, or with --baseline"},
    {"--reference-name", "there is none; a command is named by its text"},
    {"--sort", "there is none; commands are listed in the order given"},
    {"--style", "use --quiet for no progress line, or --json for rows"},
    {"-u,--time-unit", "there is none; --export-csv is in seconds, and --json in nanoseconds"},
    {"--export-asciidoc", "there is none; use --export-markdown or --export-csv"},
    {"--export-orgmode", "there is none; use --export-markdown or --export-csv"},
    {"--show-output", "redirect within the command, as in 'COMMAND >>log 2>&1'"},
    {"--output", "redirect within the command, as in 'COMMAND >FILE' or 'COMMAND | cat'"},
    {"--input", "redirect within the command, as in 'COMMAND <FILE'"},
    {"-V,--version", "use `bulkhead --version`"},
});

}  // namespace bulkhead::tools
