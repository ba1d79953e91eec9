#include "nearfs/rpc/token.h"

#include <utility>

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <absl/strings/strip.h>

#include "rpc/crypto.h"

namespace nearfs::rpc {
namespace {

// A token is this prefix, then in URL-safe base64 the key, the secret and a check that tells a
// slip in copying from a wrong token. Their 57 bytes fill the last character, so each one counts.
constexpr absl::string_view kPrefix = "nearfs1-";
constexpr size_t kSecretBytes = 20;
constexpr size_t kCheckBytes = 4;

std::string Checked(const std::string& bytes) {
  return bytes + Sha256(bytes).substr(0, kCheckBytes);
}

}  // namespace

Token Token::For(std::string authority_key) {
  return {.authority_key = std::move(authority_key), .secret = RandomBytes(kSecretBytes)};
}

Result<Token> Token::Parse(std::string_view text) {
  absl::string_view rest = absl::StripAsciiWhitespace({text.data(), text.size()});
  std::string bytes;
  if (absl::ConsumePrefix(&rest, kPrefix) && absl::WebSafeBase64Unescape(rest, &bytes) &&
      bytes.size() == kPublicKeyBytes + kSecretBytes + kCheckBytes) {
    Token token{.authority_key = bytes.substr(0, kPublicKeyBytes),
                .secret = bytes.substr(kPublicKeyBytes, kSecretBytes)};
    if (bytes == Checked(token.authority_key + token.secret) && IsPublicKey(token.authority_key)) {
      return token;
    }
  }
  return Fail(EINVAL,
              "the join token is malformed; copy the whole line that `nearfs peer invite` printed");
}

std::string Token::ToString() const {
  return std::string(kPrefix) + absl::WebSafeBase64Escape(Checked(authority_key + secret));
}

std::string DigestOf(std::string_view secret) { return Sha256(secret); }

}  // namespace nearfs::rpc
