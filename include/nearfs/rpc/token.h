#pragma once

#include <string>
#include <string_view>

#include "nearfs/base/result.h"

namespace nearfs::rpc {

// What an administrator carries from the origin to a new site, so that each can trust the other.
struct Token {
  std::string authority_key;  // The public key of the origin's certificate authority.
  std::string secret;

  // With a fresh secret.
  static Token For(std::string authority_key);

  // Ignores white space around the token. An error does not repeat the text.
  static Result<Token> Parse(std::string_view text);
  std::string ToString() const;
};

// All that the origin keeps of a secret.
std::string DigestOf(std::string_view secret);

}  // namespace nearfs::rpc
