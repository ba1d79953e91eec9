#include "cli/confirm.h"

#include <unistd.h>

#include <cstdio>
#include <iostream>
#include <string>

#include <absl/strings/ascii.h>

namespace nearfs::cli {

bool Confirm(std::string_view question) {
  std::fflush(stdout);  // The question is about what has been printed.
  std::fprintf(stderr, "%s [yes/no] ", std::string(question).c_str());
  std::string answer;
  std::getline(std::cin, answer);
  // Only a terminal echoes the end of the line.
  if (isatty(STDIN_FILENO) == 0 || std::cin.eof()) std::fputc('\n', stderr);
  answer = absl::AsciiStrToLower(absl::StripAsciiWhitespace(answer));
  return answer == "yes" || answer == "y";
}

}  // namespace nearfs::cli
