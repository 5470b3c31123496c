#include "actors/run/event_batch.hpp"

#include "libcore/base/overloaded.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

std::size_t weight_of(const side_event& event) {
  return sizeof(run_event) +
         std::visit(
             overloaded{[](const progress& step) { return step.phase.size(); },
                        [](const diagnostic& note) {
                          return note.message.size() + (note.file ? note.file->size() : 0);
                        },
                        [](const output_chunk& chunk) { return chunk.bytes.size(); },
                        [](const passed_output& written) { return written.bytes.size(); },
                        [](const rerun_event& rerun) {
                          const auto& written = rerun.error.output;
                          return rerun.error.message.size() + written.out.size() +
                                 written.err.size();
                        },
                        [](const retry_question& asked) { return asked.error.message.size(); }},
             event);
}

}  // namespace

bool reached_own_cap(const failure& error) {
  return error.kind == failure_kind::memory_exceeded && error.detail.contains("cap_bytes");
}

bool was_cut_short(const failure& error) {
  return error.kind == failure_kind::cancelled ||
         (error.kind == failure_kind::timeout && error.detail == deadline_passed().detail);
}

void event_batch::add(std::size_t index, std::size_t argument_bytes,
                      outcome<std::string>&& settlement) {
  // The window bounds the number of results. They weigh little here, since a worker that waits to
  // send one keeps its slot and does no work.
  constexpr std::size_t discount = 64;
  if (settlement) {
    unread += settlement->size() / discount;
  } else {
    settlement.error().index = index;
    is_urgent = any_failed = true;
    any_timed_out = any_timed_out || settlement.error().kind == failure_kind::timeout;
  }
  events.emplace_back(std::in_place_type<settled_item>, index, argument_bytes,
                      std::move(settlement));
}

void event_batch::add(side_event event) {
  is_urgent = true;
  unread += weight_of(event);
  events.emplace_back(std::move(event));
}

}  // namespace bulkhead::internal
