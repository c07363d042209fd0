//go:build debian

package integration

import (
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// migrateFromVarve lets a gateway stand in for radosgw, so that the guide also runs without a cluster.
func migrateFromVarve(t *testing.T, p page) {
	runMigrationGuide(t, p, "http://"+newStore(t, embeddedURL(t)).serve().Address, accessKey, secretKey)
}

var datedCat = regexp.MustCompile(`2026/cat-v\d{4}-\d\d-\d\d-\d{6}-\d{3}`)

func runMigrationGuide(t *testing.T, p page, endpoint, access, secret string) {
	fillOldBucket(t, s3.New(s3.Options{
		BaseEndpoint: &endpoint, UsePathStyle: true, Region: region,
		Credentials: credentials.NewStaticCredentialsProvider(access, secret, ""),
	}))
	s := emptyStore(t, embeddedURL(t))
	p.run(t, t.TempDir(),
		"VARVE_STORE="+s.url, "RGW_ENDPOINT="+endpoint, "RGW_ACCESS_KEY="+access, "RGW_SECRET_KEY="+secret)

	listing := s.run("object", "list", "photos")
	older := datedCat.FindString(listing)
	if older == "" {
		t.Fatalf("the copy lacks the older version:\n%s", listing)
	}
	for command, carried := range map[string][]string{
		"object stat photos/2026/cat": {"image/x-cat", "max-age=77", "pinhole", "mtime"},
		"object get photos/2026/cat":  {"tomcat"},
		"object get photos/" + older:  {"kitten"},
		"bucket policy get photos":    {"photos/public/*"},
		"bucket lifecycle get photos": {"<Prefix>tmp/</Prefix>", "<Days>30</Days>"},
		"bucket cors get photos":      {"https://example.com"},
	} {
		got := s.run(strings.Fields(command)...)
		for _, want := range carried {
			if !strings.Contains(got, want) {
				t.Errorf("%s lacks %s:\n%s", command, want, got)
			}
		}
	}
}

// fillOldBucket makes a bucket that has one of each thing that the guide copies.
func fillOldBucket(t *testing.T, old *s3.Client) {
	ctx, photos := t.Context(), aws.String("photos")
	done := func(_ any, err error) {
		t.Helper()
		check(t, err)
	}
	done(old.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: photos}))
	done(old.PutBucketVersioning(ctx, &s3.PutBucketVersioningInput{
		Bucket: photos, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
	}))
	for _, text := range []string{"kitten", "tomcat"} {
		done(old.PutObject(ctx, &s3.PutObjectInput{
			Bucket: photos, Key: aws.String("2026/cat"), Body: strings.NewReader(text),
			ContentType: aws.String("image/x-cat"), CacheControl: aws.String("max-age=77"), Metadata: map[string]string{"camera": "pinhole"},
		}))
	}
	done(old.PutBucketPolicy(ctx, &s3.PutBucketPolicyInput{Bucket: photos, Policy: aws.String(`{"Version": "2012-10-17",
		"Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::photos/public/*"}]}`)}))
	done(old.PutBucketLifecycleConfiguration(ctx, &s3.PutBucketLifecycleConfigurationInput{
		Bucket: photos, LifecycleConfiguration: &types.BucketLifecycleConfiguration{Rules: []types.LifecycleRule{{
			ID: aws.String("tmp"), Status: types.ExpirationStatusEnabled,
			Filter: &types.LifecycleRuleFilter{Prefix: aws.String("tmp/")}, Expiration: &types.LifecycleExpiration{Days: aws.Int32(30)},
		}}},
	}, withContentMD5))
	done(old.PutBucketCors(ctx, &s3.PutBucketCorsInput{Bucket: photos, CORSConfiguration: &types.CORSConfiguration{
		CORSRules: []types.CORSRule{{AllowedOrigins: []string{"https://example.com"}, AllowedMethods: []string{"GET"}}},
	}}))
}

// withContentMD5 adds the header that radosgw demands of a lifecycle configuration, and that the SDK no longer sends.
func withContentMD5(o *s3.Options) {
	o.APIOptions = append(o.APIOptions, smithyhttp.AddContentChecksumMiddleware)
}
