#include "actors/nodes/installation.hpp"

#include <algorithm>
#include <map>

#include "actors/nodes/node_cache.hpp"

namespace bulkhead::internal {
namespace {

/// `listed` is what the node's loader says about the program's libraries.
bool is_lacking(const bundled_file& library, const std::string& listed) {
  const auto mentions = [&](const std::string& text) {
    return listed.find(text) != std::string::npos;
  };
  return mentions('\t' + library.name + " => not found") ||
         mentions('/' + library.name + ": version ") ||
         (!library.belongs_to_system() && mentions('\t' + library.name + " => "));
}

/// From a line such as "libz.so.1 => /lib/libz.so.1 (0x7f00)"; empty if there is none.
std::string path_listed_for(const bundled_file& library, const std::string& listed) {
  const auto key = '\t' + library.name + " => ";
  const auto start = listed.find(key);
  if (start == std::string::npos) return {};
  const auto rest =
      listed.substr(start + key.size(), listed.find('\n', start) - start - key.size());
  const auto address = rest.rfind(" (0x");
  return address == std::string::npos ? "" : rest.substr(0, address);
}

void check_c_library(const std::string& listed) {
  if (const auto old = listed.find("version `GLIBC_"); old != std::string::npos) {
    throw node_error{"its C library is too old for this program (" +
                     last_words(listed.substr(old, listed.find('\n', old) - old)) +
                     "); build the program on the oldest of the machines"};
  }
}

class installer {
 public:
  installer(remote_shell& shell, const bundle& files) : shell_{shell}, files_{files} {}

  installation run() {
    check_loader();
    const auto& file = *files_.program;
    const bool is_there = shell_.ask("[ -x " + shell_quoted(file.path) + " ]").succeeded &&
                          has_copy_at(shell_, file.path, file);
    program_ = shell_quoted(is_there ? file.path : send(file) + '/' + file.name);
    if (!files_.loader.empty()) provide_libraries();
    return {provided_.empty() ? program_ : command_through_loader(), cached_};
  }

 private:
  void check_loader() {
    const auto& loader = files_.loader;
    if (loader.empty() || shell_.ask("[ -x " + shell_quoted(loader) + " ]").succeeded) return;
    throw node_error{"it lacks " + loader +
                     ", the loader that this program needs; use a node with the host's kind of C "
                     "library (Alpine, for one, has no glibc), or link the program statically"};
  }

  std::string send(const bundled_file& file) {
    return cached_.emplace_back(cache_on_node(shell_, file));
  }

  /// A library that is added can need others, so the loader is asked until nothing changes.
  void provide_libraries() {
    for (;;) {
      const auto listed = shell_.ask("LD_TRACE_LOADED_OBJECTS=1 " + command_through_loader()).text;
      if (provide_lacking(listed)) continue;
      const auto stranger = find_stranger(listed);
      if (stranger.empty()) return check_c_library(listed);
      if (!std::exchange(ignores_rpaths_, true)) continue;
      throw node_error{"its loader prefers " + last_words(stranger) +
                       ", which differs from the host's library; update or remove that file"};
    }
  }

  /// False if there was nothing to add.
  bool provide_lacking(const std::string& listed) {
    const auto before = provided_.size();
    for (const auto& library : files_.libraries) {
      if (provided_.contains(library.get()) || !is_lacking(*library, listed)) continue;
      const auto& path = library->path;
      const bool is_there = has_copy_at(shell_, path, *library);
      const auto folder = is_there ? path.substr(0, path.rfind('/')) : send(*library);
      provided_[library.get()] = folder + '/' + library->name;
      // The cache goes first, since a folder of the node's may hold old builds of other libraries.
      search_path_.insert(is_there ? search_path_.end() : search_path_.begin(), folder);
    }
    return provided_.size() > before;
  }

  /// A file that the loader takes in place of a library that was provided; empty if there is none.
  std::string find_stranger(const std::string& listed) {
    for (const auto& [library, path] : provided_) {
      auto taken = path_listed_for(*library, listed);
      if (!taken.empty() && taken != path && !has_copy_at(shell_, taken, *library)) return taken;
    }
    return {};
  }

  /// The loader is named, and not LD_LIBRARY_PATH set, so that jobs do not get these libraries too.
  std::string command_through_loader() const {
    auto words = shell_quoted(files_.loader);
    std::string folders;
    for (const auto& folder : search_path_) folders += (folders.empty() ? "" : ":") + folder;
    if (!folders.empty()) words += " --library-path " + shell_quoted(folders);
    if (ignores_rpaths_) {
      std::string objects;  // The list begins with an empty name, which is the program's.
      for (const auto& [library, path] : provided_) objects += ':' + path;
      words += " --inhibit-rpath " + shell_quoted(objects);
    }
    return words + ' ' + program_;
  }

  remote_shell& shell_;
  const bundle& files_;
  std::string program_;
  std::vector<std::string> cached_;
  /// Where each is on the node.
  std::map<const bundled_file*, std::string> provided_;
  std::vector<std::string> search_path_;
  /// A DT_RPATH outranks the search path. It is ignored only if it leads to a wrong file, because
  /// the program may need it for `dlopen`.
  bool ignores_rpaths_ = false;
};

}  // namespace

installation install(remote_shell& shell, const bundle& files) {
  return installer{shell, files}.run();
}

}  // namespace bulkhead::internal
