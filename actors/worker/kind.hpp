#pragma once

#include <bulkhead/command.hpp>

#include "actors/worker/host_end.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {

class worker_handle;
struct standard_files;

/// All that differs between a function in a process, a function on a thread and a command. The
/// defaults are those of the first. An `item` is encoded, and may come from a worker.
struct worker_kind {
  static const worker_kind& of(detail::entry_kind target, isolation how);
  virtual ~worker_kind() = default;

  bool has_process = true;
  /// It serves one item, whatever the isolation.
  bool is_always_fresh = false;
  bool gains_from_prefork = true;
  /// It may run programs that take part in the runtime's slots or in a jobserver.
  bool may_share_slots = false;
  /// Its items can name files to send to a node, and to fetch from there.
  bool has_files = false;
  /// Its result is what it printed. It sends no reply.
  bool returns_output = false;

  virtual streams streams_for(std::string_view /*item*/) const { return streams::capture; }
  /// The cap that the item asks to start with, or 0.
  virtual std::size_t first_cap_for(std::string_view /*item*/) const { return 0; }
  virtual bool captures_output(const run_options& options, streams /*plan*/) const {
    return options.capture_output;
  }
  virtual void send(std::string_view item, call_id call, worker_handle& /*handle*/,
                    standard_files& /*files*/, host_end& end) const {
    end.lend(frame_kind::request, call, item);
  }
  virtual void add_to_order(launch_order& /*order*/, const worker_handle& /*handle*/,
                            streams /*plan*/) const {}
  /// Once it has ended: whether it may have begun its work.
  virtual bool may_have_run(const channel_header& header) const;
  virtual void add_evidence(evidence& facts, const worker_handle& handle) const;
};

}  // namespace bulkhead::internal
