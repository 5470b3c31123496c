#include "tools/driver/commands/foreign_options.hpp"

#include <array>

namespace bulkhead::tools {
namespace {

constexpr auto of_xargs_and_parallel = std::to_array<foreign_option>({
    {"-L -l --max-lines", "use -n N, which counts lines"},
    {"-i --replace", "{} needs no option, and -I TEXT names another placeholder"},
    {"-t", "use --verbose"},
    {"--max-procs", "use -j N"},
    {"-s --max-chars --show-limits",
     "-X keeps a command within the kernel's limit, and -n N makes it shorter"},
    {"-x --exit", "there is none; -n passes fewer inputs only at the kernel's limit"},
    {"-E -e --eof", "there is none; end the list with sed '/^END$/Q'"},
    {"-p --interactive", "there is none; see the commands first with --dry-run"},
    {"-o --open-tty",
     "there is none, since the jobs of map have no terminal; that of `bulkhead run` has"},
    {"--process-slot-var", "use {%}, which counts from 1, as in: env NAME={%} COMMAND"},
    {"--version", "use `bulkhead --version`"},
});

constexpr auto of_parallel = std::to_array<foreign_option>({
    {"-N --max-replace-args", "use -n N, with {1}, {2} and so on"},
    {"-m", "use -X"},
    {"-C --col-sep", "use --colsep"},
    {"-v", "use --verbose, or --tag"},
    {"-u --ungroup --lb --linebuffer --line-buffered --latest-line --ll", "use --line-buffer"},
    {"-g --group --no-keep-order --silent --no-notice --will-cite --gnu --plain --quote",
     "there is no need for it; leave it out"},
    {"--bar --eta --progress --total-jobs --color --colour --color-failed",
     "a terminal gets a progress bar and colour by itself; leave it out"},
    {"--keeporder", "use -k"},
    {"--dryrun", "use --dry-run"},
    {"--joblog --jl", "use --results FILE, and `bulkhead report FILE` to read it"},
    {"--resume-failed", "use --retry-failed"},
    {"--halt-on-error", "use --halt"},
    {"--link --xapply", "put :::+ or ::::+ before a list to link it to the one before"},
    {"--tagstring --tag-string --ctag --ctagstring", "there is only --tag, which shows the input"},
    {"--memfree --memsuspend --noswap", "use --total-memory 80%"},
    {"--load --limit", "there is none; use -j N%, or --total-memory"},
    {"--nice", "run `nice bulkhead map ...`, which the jobs inherit"},
    {"--term-seq --termseq", "use --signal and --kill-grace"},
    {"--tmpdir --tempdir", "set TMPDIR"},
    {"--pipepart --pipe-part", "use --pipe -a FILE"},
    {"--spreadstdin", "use --pipe"},
    {"--block-size --blocksize", "use --block SIZE"},
    {"--recend --recstart --regexp --remove-rec-sep --rrs",
     "under --pipe, -d CHAR names the one byte that ends a record"},
    {"--cat --fifo", "use --pipe, and /dev/stdin as the file's name"},
    {"--round-robin --roundrobin --round --tee --shard --bin --group-by --block-timeout",
     "there is none; --pipe gives each block to one new job"},
    {"--skip-first-line", "use --header"},
    {"--shuf", "there is none; pass the list through shuf"},
    {"--filter", "there is none; pass the list through grep or awk"},
    {"--trim", "there is none; --colsep trims cells, and other inputs pass unchanged"},
    {"--files --output-as-files", "use --shell -- 'COMMAND {} > {#}.out', or --json"},
    {"--plus --rpl --parens --extensionreplace --er --basenamereplace --bnr --dirnamereplace --dnr "
     "--basenameextensionreplace --bner --seqreplace --slotreplace",
     "there is none; -I renames {}, and a script under --shell can compute the rest"},
    {"--arg-sep --arg-file-sep", "there is none; read the inputs from a file with -a"},
    {"-S --sshlogin", "use --ssh HOST,..."},
    {"--sshloginfile --slf", "use --ssh-file FILE"},
    {"--transfer --transferfile --transfer-file --tf --basefile --bf", "use --send PATH"},
    {"--return", "use --fetch PATH"},
    {"--trc --cleanup", "use --send and --fetch, which clean up after themselves"},
    {"--wd --work-dir",
     "cd there first, or use --shell -- 'cd DIR && COMMAND'; on a node that lacks your directory, "
     "--workdir DIR takes its place"},
    {"--number-of-cpus --number-of-cores --number-of-threads --number-of-sockets",
     "there is none; nproc prints the number"},
    {"--semaphore --fg --bg --wait --id --semaphore-name --semaphore-timeout",
     "there is none; list the commands and pass --commands"},
    {"--onall --nonall --filter-hosts --hostgroups -M --controlmaster --ssh-delay --sshdelay "
     "--rsync-opts --template --record-env --session --tmux --tmux-pane --tty --compress "
     "--compress-program --decompress-program --sql --sqlmaster --sqlworker --sqlandworker -J "
     "--profile --shebang --embed --shell-quote --shellquote --shell-completion --min-version "
     "--max-line-length-allowed --use-cores-instead-of-threads --use-sockets-instead-of-threads "
     "--use-cpus-instead-of-cores",
     "there is none like it"},
});

constexpr auto of_timeout = std::to_array<foreign_option>({
    {"-k --kill-after", "use --kill-grace TIME"},
    {"--foreground", "there is no need for it: on a terminal the command can always use it"},
    {"-v --verbose", "there is no need for it: a time limit that strikes is always reported"},
    {"-p", "use --preserve-status"},
    {"--version", "use `bulkhead --version`"},
});

constexpr auto of_hyperfine = std::to_array<foreign_option>({
    {"-m --min-runs --min-benchmarking-time", "use --runs N; the number of runs is fixed"},
    {"-M --max-runs", "use --runs N, and --deadline TIME to bound the whole"},
    {"-P --parameter-scan", "use -L NAME \"$(seq -s, MIN MAX)\", or {n} with --params"},
    {"-D --parameter-step-size", "use -L NAME \"$(seq -s, MIN STEP MAX)\""},
    {"-S --shell", "write the shell into the command, as in \"bash -c 'COMMAND'\""},
    {"-N", "leave it out; a command of plain words already runs without a shell"},
    {"-C --conclude",
     "there is none; use --prepare for the next run, and --cleanup after the last"},
    {"-n --command-name --reference-name", "there is none; a command is named by its text"},
    {"--reference", "there is none; commands are compared with the fastest, or with --baseline"},
    {"--sort", "there is none; commands are listed in the order given"},
    {"--style", "use --quiet for no progress line, or --json for rows"},
    {"-u --time-unit", "there is none; --export-csv is in seconds, and --json in nanoseconds"},
    {"--export-asciidoc --export-orgmode", "there is none; use --export-markdown or --export-csv"},
    {"--show-output", "redirect within the command, as in 'COMMAND >>log 2>&1'"},
    {"--output", "redirect within the command, as in 'COMMAND >FILE' or 'COMMAND | cat'"},
    {"--input", "redirect within the command, as in 'COMMAND <FILE'"},
    {"-V --version", "use `bulkhead --version`"},
});

}  // namespace

void answer_for_xargs_and_parallel(command_line& line) {
  line.answer_for("xargs and GNU parallel", of_xargs_and_parallel);
  line.answer_for("GNU parallel", of_parallel);
}

void answer_for_timeout(command_line& line) { line.answer_for("timeout", of_timeout); }

void answer_for_hyperfine(command_line& line) { line.answer_for("hyperfine", of_hyperfine); }

}  // namespace bulkhead::tools
