#include <fcntl.h>
#include <sys/stat.h>

#include <array>

#include <bulkhead/units.hpp>

#include "tools/common/command_line.hpp"
#include "tools/common/io.hpp"
#include "tools/driver/commands/commands.hpp"
#include "tools/driver/report/views.hpp"

namespace bulkhead::tools {
namespace {

line_reader journal_lines(int fd, const std::string& name) {
  return {bytes_of(fd, name),
          name,
          {.longest = 64_MiB,
           .nul_advice = ", so it is no row of a journal; unpack the file, or remove that line",
           .length_advice = "; remove that line, or give map a smaller --max-output",
           .keeps_nul = true}};
}

/// A journal that arrives through a pipe can be known only by its contents.
bool holds_rows(const std::string& path) {
  const file existing{::open(path.c_str(), O_RDONLY | O_CLOEXEC)};
  if (!existing) return false;
  try {
    const auto first = journal_lines(existing.fd(), path).next();
    return first && first->starts_with('{') && first->find("\"schema\"") != std::string::npos;
  } catch (const user_error&) {
    return false;
  }
}

void check_page_is_no_journal(const std::string& path, int journal) {
  if (path == "-") throw user_error{"--html needs a file; write it like --html report.html"};
  struct stat page{};
  struct stat source{};
  if (::stat(path.c_str(), &page) != 0 || !S_ISREG(page.st_mode)) return;
  const bool is_source = ::fstat(journal, &source) == 0 && source.st_dev == page.st_dev &&
                         source.st_ino == page.st_ino;
  if (is_source || holds_rows(path)) {
    throw user_error{"--html would write over the rows in '" + path + "'; name another file"};
  }
}

}  // namespace

int report_command(const arguments& given) {
  command_line line{
      "Usage: bulkhead report [options] JOURNAL\n\n"
      "Says how the jobs of a batch ended, why they failed, and which cap and timeout would fit.\n"
      "JOURNAL is a file from `map --results` or `map --json`, or - for standard input.",
      "Exit status: 0, however the jobs ended; 125 wrong usage, or a journal that cannot be "
      "read.\n\n"
      "Examples:\n"
      "  bulkhead report log.jsonl --html report.html\n"
      "  bulkhead map --json -- gzip -t ::: *.gz | bulkhead report -"};
  bool json = false;
  std::string page_path;
  line.flag("--json", json, "print one row of JSON");
  line.path("--html", page_path, "also write one page, with a timeline of the jobs");
  const auto operands = line.parse(given, false);
  if (!operands) return all_ok;
  if (operands->empty()) {
    throw user_error{"no journal; name the file of `map --results FILE`, or - for standard input"};
  }
  if (operands->size() > 1) {
    throw user_error{"report reads one journal; for several, write: cat A B | bulkhead report -"};
  }

  const auto& path = operands->front();
  const auto opened = path == "-" ? file{} : file{path, O_RDONLY, "journal"};
  const int fd = opened ? opened.fd() : STDIN_FILENO;
  std::optional<replacement_file> page;
  if (!page_path.empty()) {
    check_page_is_no_journal(page_path, fd);
    page.emplace(page_path, "page");
  }

  auto lines = journal_lines(fd, opened ? "'" + path + "'" : "standard input");
  reporting::timelines runs;
  const auto facts = reporting::summarize(lines, [&](const reporting::job_record& job) {
    if (page) runs.add(job);
  });
  runs.finish();
  if (page) page->commit(as_html(facts, runs, opened ? path : "standard input"));
  print(json ? as_json(facts) : as_text(facts, terminal{STDOUT_FILENO}));
  return all_ok;
}

}  // namespace bulkhead::tools
