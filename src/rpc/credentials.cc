#include "nearfs/rpc/credentials.h"

#include "rpc/crypto.h"
#include "rpc/key_file.h"

namespace nearfs::rpc {
namespace {

constexpr std::string_view kKeyFile = "peer.key";
constexpr std::string_view kAuthorityCertificateFile = "authority.crt";
constexpr std::string_view kCertificateFile = "peer.crt";  // Written last: it marks the join.

}  // namespace

Result<std::optional<Credentials>> KeyFolder::Load() const {
  NEARFS_ASSIGN(const auto certificate, ReadKeyFile(path_, kCertificateFile));
  if (!certificate) return std::nullopt;
  NEARFS_ASSIGN(const auto authority, ReadKeyFile(path_, kAuthorityCertificateFile));
  NEARFS_ASSIGN(const auto key, ReadKeyFile(path_, kKeyFile));

  const std::optional<std::string> certified = PublicKeyIn(*certificate);
  if (!certified) return DamagedKeyFile(path_, kCertificateFile);
  if (!authority || !PublicKeyIn(*authority))
    return DamagedKeyFile(path_, kAuthorityCertificateFile);
  if (!key || PublicHalfOf(*key) != certified) return DamagedKeyFile(path_, kKeyFile);
  return Credentials{.authority = *authority, .certificate = *certificate, .private_key = *key};
}

Result<std::string> KeyFolder::PrivateKey() const {
  NEARFS_ASSIGN(const auto stored, ReadKeyFile(path_, kKeyFile));
  if (stored && !PublicHalfOf(*stored)) return DamagedKeyFile(path_, kKeyFile);
  if (stored) return *stored;
  std::string key = NewPrivateKey();
  NEARFS_TRY(WriteKeyFile(path_, kKeyFile, key));
  return key;
}

Status KeyFolder::Save(const Credentials& credentials) const {
  NEARFS_TRY(WriteKeyFile(path_, kAuthorityCertificateFile, credentials.authority));
  return WriteKeyFile(path_, kCertificateFile, credentials.certificate);
}

bool AreOfSameOrigin(const Credentials& credentials, const Token& token) {
  return PublicKeyIn(credentials.authority) == token.authority_key;
}

}  // namespace nearfs::rpc
