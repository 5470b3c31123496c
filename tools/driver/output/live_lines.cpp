#include "tools/driver/output/live_lines.hpp"

#include "tools/common/text.hpp"

namespace bulkhead::tools {

void live_lines::take(job& writer, const output_chunk& chunk) {
  if (writer.attempt != chunk.attempt) {
    open_.erase(writer.turn);
    writer.take_output({.attempt = chunk.attempt});
    printer_.announce("bulkhead: " + shortened(printable(writer.input.value()), 200) +
                      ": started again, so its lines may appear twice");
  }
  const std::string_view bytes = chunk.bytes;
  auto& copy = chunk.is_stderr ? writer.err : writer.out;
  copy.append(bytes.substr(0, kept_ - copy.size()));

  auto& open = open_[writer.turn][chunk.is_stderr ? 1 : 0];
  const auto whole = bytes.rfind('\n') + 1;
  if (whole > 0) {
    open.append(bytes.substr(0, whole));
    auto lines = std::exchange(open, {});
    chunk.is_stderr ? pass_on(writer, {}, std::move(lines)) : pass_on(writer, std::move(lines), {});
  }
  open.append(bytes.substr(whole));
}

void live_lines::finish(const job& writer) {
  const auto left = open_.extract(writer.turn);
  if (!left) return;
  auto& [out, err] = left.mapped();
  // The resumed batch would go on in the middle of this line.
  if (writer.withholds_stdout) out.clear();
  if (out.size() > 0 || err.size() > 0) pass_on(writer, std::move(out), std::move(err));
}

void live_lines::pass_on(const job& writer, spool out, spool err) {
  if (has_dropped_output_) return;
  auto part =
      std::make_unique<job>(job{.turn = writer.turn, .out = std::move(out), .err = std::move(err)});
  if (printer_.tags_lines()) part->input = writer.input;
  has_dropped_output_ = !printer_.submit_part(std::move(part), impatient_);
}

}  // namespace bulkhead::tools
