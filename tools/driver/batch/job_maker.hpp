#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tools/driver/input/block_reader.hpp"
#include "tools/driver/input/input_groups.hpp"
#include "tools/driver/input/job_template.hpp"
#include "tools/driver/job/job.hpp"

namespace bulkhead::tools {

/// Where the inputs of `map` come from, and how many go into one job.
struct input_plan {
  std::vector<given_list> lists{};
  input_format format{};
  /// -n: inputs, or under --pipe lines, for each job.
  std::optional<std::size_t> most{};
  /// -X.
  bool fills_commands = false;
  /// --pipe: the size of a block.
  std::optional<std::size_t> block{};
};

/// Makes jobs of inputs, the same ones whenever it is given the same. Throws `user_error`.
class job_maker {
 public:
  /// `width` is how many jobs can run at once. Without `needs_keys`, no row will be written.
  job_maker(input_plan plan, job_recipe recipe, std::size_t width, bool needs_keys);

  bool reads_terminal() const {
    return inputs_ ? inputs_->reads_terminal() : piped_->is_terminal();
  }
  /// How many jobs there will be, if that can be told before the first is made.
  std::optional<std::size_t> count() const;
  /// Null at the end. May wait for input.
  std::unique_ptr<job> next();
  /// From any thread: makes a `next` that waits return.
  void interrupt();

  /// For a job with a key for each input: leaves it with only some of them.
  void narrow(job& made, const std::vector<std::size_t>& rows) const;
  /// These two are for after the first job.
  bool uses_slots() const { return each_->uses(placeholder::meaning::job_slot); }
  void give_slot(job& made, std::size_t slot) const;

 private:
  bool start();
  void expand(job& made) const;
  void add_keys(job& made) const;
  void note_misreadings(const job& made);

  input_plan plan_;
  job_recipe recipe_;
  std::size_t width_;
  bool needs_keys_;
  std::optional<job_template> each_;
  std::optional<inputs> inputs_;
  std::optional<input_groups> groups_;
  std::optional<input_file> piped_;
  std::optional<block_reader> blocks_;
  std::size_t made_ = 0;
  bool has_noted_a_misreading_ = false;
};

}  // namespace bulkhead::tools
