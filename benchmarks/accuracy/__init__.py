"""The accuracy of nowcasts and monthly GDP on real data, beside that of simpler rules."""
