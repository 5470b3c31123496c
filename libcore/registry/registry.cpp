#include "libcore/registry/registry.hpp"

#include <algorithm>
#include <atomic>

#include "libcore/base/mutex.hpp"
#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

using named_entry = std::pair<std::string, std::weak_ptr<detail::entry>>;

/// Sorted by name. A plain array spares each worker page faults.
using entry_list = std::vector<named_entry>;

struct registry {
  internal::mutex mutex;
  entry_list entries GUARDED_BY(mutex);
  /// The same list, once it can no longer change. Workers read it without touching the mutex.
  std::atomic<const entry_list*> sealed = nullptr;
};

/// Never destroyed: declarations in other files may come and go in any order.
registry& the_registry() {
  static auto* const instance = new registry;
  return *instance;
}

std::shared_ptr<detail::entry> declare(detail::entry contents) {
  auto entry = std::make_shared<detail::entry>(std::move(contents));
  auto& all = the_registry();
  const scoped_lock lock{all.mutex};
  entry->late = registry_sealed();
  if (!entry->late) {
    std::erase_if(all.entries, [](const auto& named) { return named.second.expired(); });
    all.entries.emplace(std::ranges::upper_bound(all.entries, entry->name, {}, &named_entry::first),
                        entry->name, entry);
  }
  return entry;
}

auto entries_named(const std::string& name, const entry_list& entries) {
  std::vector<std::shared_ptr<detail::entry>> found;
  for (const auto& named : std::ranges::equal_range(entries, name, {}, &named_entry::first)) {
    if (auto entry = named.second.lock()) found.push_back(std::move(entry));
  }
  return found;
}

auto entries_named(const std::string& name) {
  auto& all = the_registry();
  if (const entry_list* sealed = all.sealed) return entries_named(name, *sealed);
  const scoped_lock lock{all.mutex};
  return entries_named(name, all.entries);
}

/// FNV-1a. Unlike `std::hash`, it is the same in a worker program that another compiler has built.
std::uint64_t portable_hash(std::string_view text) {
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const char letter : text) hash = (hash ^ static_cast<unsigned char>(letter)) * 0x100000001b3;
  return hash;
}

failure duplicate(const std::string& name) {
  return invalid_request("duplicate name: two tasks or behaviours are called '" + name +
                         "'; rename one, or write `inline const` if it is declared in a header");
}

failure stale(const std::string& difference) {
  return {.kind = failure_kind::version_mismatch,
          .message = difference + "; rebuild the worker program from the host's declarations"};
}

std::string differs(const std::string& name, const std::string& here, const std::string& wanted) {
  return "'" + name + "' is " + here + " in the worker program but " + wanted + " in the host";
}

}  // namespace

void seal_registry() {
  auto& all = the_registry();
  const scoped_lock lock{all.mutex};
  all.sealed = &all.entries;
}

bool registry_sealed() { return the_registry().sealed != nullptr; }

std::optional<failure> check_entry(const detail::entry& entry, bool may_be_late) {
  if (entry.late && !may_be_late) {
    return invalid_request(
        "'" + entry.name + "' or one of its methods was declared after bulkhead::init," +
        " so workers do not know it; declare it at namespace scope or, if it is in a "
        "plug-in, name a worker_program that has it");
  }
  if (entries_named(entry.name).size() > 1) return duplicate(entry.name);
  for (const auto& method : entry.methods) {
    const auto same = [&](const auto& other) { return other->name == method->name; };
    if (std::ranges::count_if(entry.methods, same) > 1) {
      return invalid_request("duplicate name: '" + entry.name + "' has two methods called '" +
                             method->name + "'; rename one");
    }
  }
  return std::nullopt;
}

std::shared_ptr<detail::entry> find_entry(const std::string& name) {
  auto found = entries_named(name);
  return found.empty() ? nullptr : std::move(found.front());
}

std::shared_ptr<detail::entry> find_behaviour(std::uint32_t key) {
  auto& all = the_registry();
  const scoped_lock lock{all.mutex};
  for (const auto& named : all.entries) {
    auto entry = named.second.lock();
    if (entry && entry->kind == detail::entry_kind::behaviour && entry->key == key) return entry;
  }
  return nullptr;
}

target target_of(const detail::entry& entry, const std::string& expected_version) {
  target described{entry.kind, entry.name, entry.signature,
                   expected_version.empty() ? entry.version : expected_version};
  for (const auto& method : entry.methods) {
    described.methods.emplace_back(method->name, method->signature);
  }
  return described;
}

result<resolved_target> resolve(const target& wanted, std::shared_ptr<const detail::entry> known) {
  if (!known) {
    const auto found = entries_named(wanted.name);
    if (found.empty()) return stale("the worker program declares no '" + wanted.name + "'");
    if (found.size() > 1) return duplicate(wanted.name);
    known = found.front();
  }
  if (known->kind != wanted.kind || known->signature != wanted.signature) {
    return stale(differs(wanted.name, known->signature, wanted.signature));
  }
  if (known->version != wanted.version) {
    return stale(differs(wanted.name, "version '" + known->version + "'",
                         "version '" + wanted.version + "'"));
  }
  resolved_target resolved{known, {}};
  for (const auto& [name, signature] : wanted.methods) {
    const auto found = std::ranges::find(known->methods, name, &detail::method_entry::name);
    if (found == known->methods.end() || !(*found)->invoke) {
      return stale("the worker program has no function for '" + name + "'");
    }
    if ((*found)->signature != signature) {
      return stale(differs(name, (*found)->signature, signature));
    }
    resolved.methods.push_back(found->get());
  }
  return resolved;
}

}  // namespace bulkhead::internal

namespace bulkhead::detail {

std::shared_ptr<entry> declare_task(std::string name, std::string signature, invoker invoke) {
  auto task = internal::declare({.name = name, .signature = signature});
  task->methods.push_back(std::make_shared<method_entry>(
      method_entry{std::move(name), std::move(signature), std::move(invoke)}));
  return task;
}

std::shared_ptr<entry> declare_behaviour(std::string name, std::string version,
                                         std::string signature, constructor construct,
                                         std::type_index type) {
  const auto key = static_cast<std::uint32_t>(internal::portable_hash(name));
  return internal::declare({.kind = entry_kind::behaviour,
                            .name = std::move(name),
                            .version = std::move(version),
                            .signature = std::move(signature),
                            .construct = construct,
                            .key = key,
                            .type = type});
}

std::shared_ptr<const method_entry> declare_method(const std::shared_ptr<entry>& owner,
                                                   std::string name, std::string signature,
                                                   native_types types, invoker invoke) {
  if (!owner) throw std::logic_error{"declare the method '" + name + "' after its behaviour"};
  if (internal::registry_sealed()) owner->late = true;
  const auto number = static_cast<std::uint32_t>(owner->methods.size());
  const auto key = internal::portable_hash(name + ' ' + signature);
  return owner->methods.emplace_back(std::make_shared<method_entry>(method_entry{
      std::move(name), std::move(signature), std::move(invoke), types, owner.get(), number, key}));
}

std::shared_ptr<entry> command_entry() {
  return std::make_shared<entry>(entry{.kind = entry_kind::command, .name = "exec"});
}

}  // namespace bulkhead::detail
