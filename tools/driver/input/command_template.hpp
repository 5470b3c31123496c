#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

namespace bulkhead::tools {

inline constexpr const char* default_shell = "/bin/sh";

/// A command with placeholders: `{}`, `{.}`, `{/}`, `{//}`, `{/.}` and `{#}`, with a number in
/// front of the sign for one list of several. Doubled braces, as in `{{}}`, stand for themselves.
class command_template {
 public:
  /// `lists` is the number of inputs that each job has. With a `shell` the words are a script, to
  /// which inputs are passed as variables and never as text. Throws `user_error`.
  command_template(const std::vector<std::string>& words, std::size_t lists,
                   const std::optional<std::string>& shell);

  static bool has_placeholder(std::string_view word);

  /// The argv of the job with these inputs; `number` counts from 1.
  std::vector<std::string> expand(const std::vector<std::string>& inputs, std::size_t number) const;

  enum class part : std::uint8_t { whole, no_extension, base_name, directory, stem, job_number };

  struct placeholder {
    /// From 1; 0 for all of them.
    std::size_t list = 0;
    command_template::part part = part::whole;
  };

 private:
  using piece = std::variant<std::string, placeholder>;

  static std::vector<piece> parse_word(std::string_view word, std::size_t lists);
  void compile_script(std::string_view script, const std::string& shell);
  std::vector<placeholder> singled_out(const placeholder& slot) const;

  std::size_t lists_;
  std::vector<std::vector<piece>> words_;
};

}  // namespace bulkhead::tools
