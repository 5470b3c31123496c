#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/driver/input/command_template.hpp"

namespace bulkhead::tools {

/// How the command line says that jobs are to be made. It becomes a `job_template` once the columns
/// are known, which takes reading a table.
struct job_recipe {
  /// None if each input is itself a script.
  std::vector<std::string> command{};
  command_template::style style{};
  placeholder_syntax syntax{};
  /// The paths with placeholders of --allow-read and --allow-write.
  std::vector<std::string> allow_read{};
  std::vector<std::string> allow_write{};
  std::vector<std::string> send{};
  std::vector<std::string> fetch{};
};

/// All that differs from one job of a batch to the next.
struct job_template {
  command_template command;
  command_template allow_read;
  command_template allow_write;
  command_template send;
  command_template fetch;

  /// Throws `user_error`.
  explicit job_template(const job_recipe& recipe)
      : command{recipe.command.empty()
                    ? command_template::of_input_as_script(recipe.style.shell.value())
                    : command_template{recipe.command, recipe.syntax, recipe.style}},
        allow_read{command_template::of_paths(recipe.allow_read, recipe.syntax)},
        allow_write{command_template::of_paths(recipe.allow_write, recipe.syntax)},
        send{command_template::of_paths(recipe.send, recipe.syntax)},
        fetch{command_template::of_paths(recipe.fetch, recipe.syntax)} {}

  bool uses(placeholder::meaning what) const {
    return command.uses(what) || allow_read.uses(what) || allow_write.uses(what) ||
           send.uses(what) || fetch.uses(what);
  }
};

}  // namespace bulkhead::tools
