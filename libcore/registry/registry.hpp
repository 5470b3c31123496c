#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/result.hpp>

#include "libcore/wire/messages.hpp"

// The program's tasks and behaviours, by name.
namespace bulkhead::internal {

/// Called by `init`: what is declared from now on is unknown to worker processes.
void seal_registry();
bool registry_sealed();

/// The set-up mistake that keeps `entry` from being used, if there is one.
std::optional<failure> check_entry(const detail::entry& entry, bool may_be_late);

/// Null if nothing of this name was declared before `init`.
std::shared_ptr<detail::entry> find_entry(const std::string& name);
/// The same by `entry::key`.
std::shared_ptr<detail::entry> find_behaviour(std::uint32_t key);

/// What a worker needs in order to find `entry` and to agree on its types.
target target_of(const detail::entry& entry, const std::string& expected_version = {});

/// An entry of this program, with its methods in the order that the host numbers them.
struct resolved_target {
  std::shared_ptr<const detail::entry> entry;
  std::vector<const detail::method_entry*> methods;
};

/// The handshake: matches what the host asks for against `known`, or else against the registry.
result<resolved_target> resolve(const target& wanted,
                                std::shared_ptr<const detail::entry> known = nullptr);

}  // namespace bulkhead::internal
