#include "tools/driver/batch/job_maker.hpp"

#include "tools/common/text.hpp"
#include "tools/driver/input/misreadings.hpp"
#include "tools/driver/job/job_key.hpp"

namespace bulkhead::tools {

job_maker::job_maker(input_plan plan, job_recipe recipe, std::size_t width, bool needs_keys)
    : plan_{std::move(plan)}, recipe_{std::move(recipe)}, width_{width}, needs_keys_{needs_keys} {
  if (!plan_.block) {
    inputs_.emplace(std::move(plan_.lists), plan_.format);
    // A mistake in the command shows at once, unless a table has to be read for it.
    if (!plan_.format.is_table()) start();
    return;
  }
  piped_.emplace(plan_.lists.front().path.value());
  blocks_.emplace(piped_->bytes(), piped_->name(),
                  block_reader::format{.bytes = *plan_.block,
                                       .lines = plan_.most.value_or(0),
                                       .line_end = plan_.format.delimiter.value_or('\n'),
                                       .has_header = plan_.format.has_header});
  each_.emplace(recipe_);
}

/// False if there is a table with no rows.
bool job_maker::start() {
  auto found = inputs_->start();
  if (!found) return false;
  recipe_.syntax.columns = std::move(*found);
  each_.emplace(recipe_);
  if (!each_->uses(placeholder::meaning::position)) inputs_->allow_ragged_rows();
  groups_.emplace(*inputs_, each_->command,
                  plan_.most.value_or(plan_.fills_commands ? SIZE_MAX : 1),
                  plan_.fills_commands ? std::optional{width_} : std::nullopt);
  return true;
}

std::optional<std::size_t> job_maker::count() const {
  const auto rows = inputs_ && !plan_.fills_commands ? inputs_->count() : std::nullopt;
  return rows > 0U ? (*rows - 1) / plan_.most.value_or(1) + 1 : rows;
}

void job_maker::interrupt() { inputs_ ? inputs_->interrupt() : piped_->interrupt(); }

std::unique_ptr<job> job_maker::next() {
  auto made = std::make_unique<job>(job{.index = made_, .slot = 1});
  if (blocks_) {
    auto block = blocks_->next();
    if (!block) return nullptr;
    // A filter writes about as much as it reads, which need not take the way over the disk.
    made->out = spool{std::clamp(block->size(), spool::usually_in_memory, 1_MiB)};
    made->block = std::move(*block);
    made->input = "block " + std::to_string(made_ + 1);
  } else {
    auto rows = groups_ || start() ? groups_->next() : std::nullopt;
    if (!rows) return nullptr;
    made->inputs = std::move(*rows);
    made->input = joined(made->inputs.values);
  }
  ++made_;
  expand(*made);
  if (needs_keys_) add_keys(*made);
  if (recipe_.command.empty()) note_misreadings(*made->input);
  return made;
}

void job_maker::expand(job& made) const {
  const job_values values{made.inputs, made.index + 1, made.slot};
  made.argv = each_->command.expand(values);
  if (!recipe_.allow_read.empty()) made.allow_read = each_->allow_read.expand(values);
  if (!recipe_.allow_write.empty()) made.allow_write = each_->allow_write.expand(values);
  if (!recipe_.send.empty()) made.send = each_->send.expand(values);
  if (!recipe_.fetch.empty()) made.fetch = each_->fetch.expand(values);
}

/// Keys are made with slot 1, so that they are the same in every run.
void job_maker::add_keys(job& made) const {
  // An input counts alone, whatever its company, unless the command tells the places apart.
  const bool has_places = each_->uses(placeholder::meaning::job_number) ||
                          (recipe_.syntax.rows > 1 && each_->uses(placeholder::meaning::position));
  if (!blocks_ && !has_places && (plan_.fills_commands || plan_.most > 1U)) {
    input_rows one;
    for (std::size_t row = 0; row < made.inputs.size(); ++row) {
      one.values.assign(made.inputs[row].begin(), made.inputs[row].end());
      one.ends = {one.values.size()};
      made.keys.push_back(job_key{each_->command.expand({one})}.value());
    }
  } else if (blocks_ || uses_slots()) {
    made.keys = {job_key{made.argv, made.block}.value()};
  }
}

void job_maker::narrow(job& made, const std::vector<std::size_t>& rows) const {
  auto all = std::exchange(made.inputs, {});
  const auto keys = std::exchange(made.keys, {});
  for (const auto row : rows) {
    made.inputs.take(all, row);
    made.keys.push_back(keys[row]);
  }
  made.input = joined(made.inputs.values);
  expand(made);
}

void job_maker::give_slot(job& made, std::size_t slot) const {
  made.slot = slot;
  if (uses_slots()) expand(made);
  made.inputs = {};
}

void job_maker::note_misreadings(const std::string& script) {
  if (has_noted_a_misreading_) return;
  const auto notice = misreading_by_shell(script, recipe_.style.shell);
  if (notice) plan_.format.notice(*notice);
  has_noted_a_misreading_ = notice.has_value();
}

}  // namespace bulkhead::tools
